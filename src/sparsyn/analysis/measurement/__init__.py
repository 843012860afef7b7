"""What a given gain achieves, with a dense certificate of it. Start at `achieved`."""
