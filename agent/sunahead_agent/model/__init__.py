"""The model folder: a manifest, clusters and ONNX graphs."""
