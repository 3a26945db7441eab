"""What many events tell about a network: its crust, and each station's delays and gains."""
