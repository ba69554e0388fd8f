"""What a run is made of: its conditions, the limits and spend plans that follow from them, and its impressions."""
