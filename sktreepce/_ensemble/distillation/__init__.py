"""Small neural networks, distilled into a tree."""
