"""From a SOURCE, a file's name or a radio's address, to the blocks that give its snapshots."""
