"""Files of reports and precoders, and the steps between them and channels. Nothing here loads TensorFlow."""
