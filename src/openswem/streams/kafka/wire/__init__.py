"""Records, and the clients that read and write them within a time limit."""
