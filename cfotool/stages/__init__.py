"""The stages and their runner: the only layer that joins the rest."""
