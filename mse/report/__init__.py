"""What people read: tables and notes."""
