"""Private: picks a method, prepares it and orchestrates its iterations."""
