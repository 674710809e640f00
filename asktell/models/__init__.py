"""Statistical models of a simulator. They see arrays only."""
