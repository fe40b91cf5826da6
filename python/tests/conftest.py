import isolation

# Before NumPy starts its threads.
ISOLATED = isolation.enter()


def pytest_ignore_collect(collection_path):
    if collection_path.name == "export":
        import torch

        return None if hasattr(torch, "export") else True
    return None


def pytest_report_header():
    return f"network: {'a namespace with only loopback' if ISOLATED else 'no namespace to be had'}"
