"""What happens between the ends of the steps: jumps in time, peaks and roots."""
