"""What a training run keeps on disk. Nothing here loads TensorFlow, so bad input is refused at once."""
