"""What the site keeps of each delivery."""
