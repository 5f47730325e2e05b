"""What Doppler shifts tell of the receiver's motion and of the sites."""
