package sqlserver

var DialAny = dialAny
