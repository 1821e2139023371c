package lanes

func vectorKernels() []kernel { return nil }
