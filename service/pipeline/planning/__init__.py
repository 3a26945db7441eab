"""Which methods an event gets, on which records, and when."""
