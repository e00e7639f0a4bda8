"""Complex maths on real tensors, with operations that ONNX and TFLite have."""
