"""Between users and the core: reads and checks their input, and stores the results."""
