scheduler: tls://127.0.0.1:8786
