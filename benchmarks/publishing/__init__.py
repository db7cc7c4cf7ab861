"""From measured rows to the pages and pictures of the manual."""
