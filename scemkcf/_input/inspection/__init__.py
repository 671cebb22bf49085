"""What a matrix and its names give away. Functions return their findings, and warn of nothing."""
