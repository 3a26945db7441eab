"""What an analyst sees of an event's records, and the forms that solve it again."""
