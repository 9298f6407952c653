package admin

var (
	Call           = call[string, string]
	CallWithNumber = call[string, int]
	Get            = get[string]
)
