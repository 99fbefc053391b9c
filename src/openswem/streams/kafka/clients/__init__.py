"""What commands use on Kafka: the market's client, a pool for studies, and the operator's tools."""
