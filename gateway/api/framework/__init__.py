"""What every route is declared with and served by."""
