"""From a wall's temperatures to maps of h and Nu, with zones and profiles."""
