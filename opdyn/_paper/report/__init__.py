"""The paper's claims, tested against stored runs."""
