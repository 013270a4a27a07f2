"""What ``gputs.stats`` is made of."""
