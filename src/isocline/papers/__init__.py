"""The five papers, reproduced with the public interface alone. Each module is a worked example."""
