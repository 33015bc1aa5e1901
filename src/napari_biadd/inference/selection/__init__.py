"""The choices among models. Each follows a rule of `data.decisions`, and reports its evidence."""
