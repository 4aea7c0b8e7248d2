"""The predict flow on Kafka."""
