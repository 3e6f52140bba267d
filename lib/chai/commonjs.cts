// What Node loads. The module is the plugin itself, so that a default import and `require` both give it.
import operableChai from './index.js';

export = Object.assign(operableChai, { default: operableChai });
