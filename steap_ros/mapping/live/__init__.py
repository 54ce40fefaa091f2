"""What has changed in the world since its map was made."""
