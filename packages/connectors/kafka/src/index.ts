export { kafkaEndpoint } from "./connector.js"
