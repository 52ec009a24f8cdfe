"""The route for carrier fringes."""
