"""Write the user's files safely."""
