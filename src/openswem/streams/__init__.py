"""The journal, and the two drivers that fold it: embedded, and Faust on Kafka."""
