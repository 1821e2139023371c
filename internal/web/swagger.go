package web

import (
	"embed"
	"io"
	"io/fs"
	"net/http"
	"time"

	swaggerui "github.com/swaggo/files/v2"

	"gsmauth/internal/web/visit"
)

//go:embed swagger
var swaggerFiles embed.FS

const swaggerPolicy = "default-src 'self'; img-src 'self' data:; style-src 'self' 'unsafe-inline'; frame-ancestors 'none'"

func addSwagger(routes map[string]route) {
	add := func(path string, files fs.FS, name, contentType string) {
		routes[path] = route{"swagger", get, func(v *visit.Visit) {
			file, err := files.Open(name)
			if err != nil {
				refuse(v, err)
				return
			}
			defer file.Close()
			v.Header().Set("Content-Type", contentType+"; charset=utf-8")
			v.Header().Set("Content-Security-Policy", swaggerPolicy)
			http.ServeContent(v, v.Request, name, time.Time{}, file.(io.ReadSeeker))
		}}
	}
	add("/swagger", swaggerFiles, "swagger/index.html", "text/html")
	add("/swagger/index.html", swaggerFiles, "swagger/index.html", "text/html")
	add("/swagger/start.js", swaggerFiles, "swagger/start.js", "text/javascript")
	add("/swagger/v1/swagger.json", swaggerFiles, "swagger/openapi.json", "application/json")
	add("/swagger/swagger-ui.css", swaggerui.FS, "swagger-ui.css", "text/css")
	add("/swagger/swagger-ui-bundle.js", swaggerui.FS, "swagger-ui-bundle.js", "text/javascript")
}
