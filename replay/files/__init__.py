"""Bytes and lines out of files, whatever their compression, archive or encoding."""
