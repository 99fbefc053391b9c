"""The Kafka driver: Faust workers, kafka-python clients and a local broker.

`cluster`, `admin` and `topics` describe the cluster and a market's topics, and `transport` reads
and writes records. `replica` and `output_topics` keep the topics and a data directory in step.
`workers` holds the Faust apps, and `clients` holds what commands use.
"""
