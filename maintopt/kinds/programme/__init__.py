"""kind: programme. Many assets over several periods, each period with its own budget."""
