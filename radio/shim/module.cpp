// Makes the Rust library a loadable SoapySDR module: it registers the mock when it is loaded.

extern "C" void freshair_mock_register();

static const int registered = (freshair_mock_register(), 0);
