// Without validatorUrl: null, the page would send the document's address to swagger.io.
SwaggerUIBundle({ url: "/swagger/v1/swagger.json", dom_id: "#swagger-ui", validatorUrl: null });
