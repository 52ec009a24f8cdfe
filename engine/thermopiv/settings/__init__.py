"""How a setting is declared, and how flags, job files and keywords fill it."""
