"""The problems of the papers, with their known answers."""
