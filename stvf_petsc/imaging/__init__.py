"""Denoising signals, pictures and volumes."""
