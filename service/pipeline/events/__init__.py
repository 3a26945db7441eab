"""What is known and decided about an event: intake, assessment, review and notices."""
