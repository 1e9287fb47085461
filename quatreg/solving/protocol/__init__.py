"""What a solver plugin implements, and what it is handed."""
