"""What each layer of a compiled network costs, as a table and as a web page."""
