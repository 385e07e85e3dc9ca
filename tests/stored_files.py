from pathlib import Path

# A small file of every format version that was ever released. They are never written again.
STORED = Path(__file__).parent / "stored"
