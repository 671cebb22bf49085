"""Works out what the input holds. Every guess about it is made here."""
