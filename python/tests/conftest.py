import isolation

# Before NumPy starts its threads.
ISOLATED = isolation.enter()


def pytest_report_header():
    return f"network: {'a namespace with only loopback' if ISOLATED else 'no namespace to be had'}"
