export { elasticsearchMaterialization } from "./connector.js"
