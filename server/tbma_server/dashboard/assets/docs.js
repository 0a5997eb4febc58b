// Starts Swagger UI. Its validator badge would send this server's address to another host.

const FIRST_TAGS = ["networks", "devices", "rounds"]; // in the order in which one needs them
const rank = (tag) => (FIRST_TAGS.includes(tag) ? FIRST_TAGS.indexOf(tag) : FIRST_TAGS.length);

SwaggerUIBundle({
  url: "openapi.json",
  dom_id: "#api",
  deepLinking: true,
  tryItOutEnabled: true,
  defaultModelsExpandDepth: 0,
  tagsSorter: (one, other) => rank(one) - rank(other),
  validatorUrl: null,
});
