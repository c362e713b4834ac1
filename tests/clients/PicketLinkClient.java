import java.io.BufferedReader;
import java.io.FileInputStream;
import java.io.InputStreamReader;
import java.nio.charset.StandardCharsets;
import java.security.PublicKey;
import java.security.cert.CertificateFactory;
import javax.xml.crypto.dsig.XMLSignature;
import javax.xml.crypto.dsig.XMLSignatureFactory;
import javax.xml.crypto.dsig.dom.DOMValidateContext;
import javax.xml.namespace.QName;
import javax.xml.parsers.DocumentBuilderFactory;
import javax.xml.transform.Source;
import javax.xml.transform.TransformerFactory;
import javax.xml.transform.dom.DOMResult;
import javax.xml.transform.dom.DOMSource;
import javax.xml.ws.BindingProvider;
import javax.xml.ws.Dispatch;
import javax.xml.ws.Service;
import javax.xml.ws.WebServiceException;
import javax.xml.ws.soap.SOAPBinding;
import org.w3c.dom.Document;
import org.w3c.dom.Element;
import org.w3c.dom.Node;

/**
 * Calls an STS as PicketLink's client does: by a JAX-WS payload Dispatch with HTTP Basic, and with no WSDL. It reads
 * replies as strictly, and checks each token as a party would. It prints a line for each step.
 *
 * <p>Arguments: URL, login, audience, and the file of the trusted certificate. The password is on standard input.
 */
public class PicketLinkClient {
    static final String STS = "urn:picketlink:identity-federation:sts";
    static final String TRUST = "http://docs.oasis-open.org/ws-sx/ws-trust/200512";
    static final String POLICY = "http://schemas.xmlsoap.org/ws/2004/09/policy";
    static final String ADDRESSING = "http://www.w3.org/2005/08/addressing";
    static final String PROFILE = "http://docs.oasis-open.org/wss/oasis-wss-saml-token-profile-1.1";

    final Dispatch<Source> dispatch;

    PicketLinkClient(String url, String binding, String login, String password) {
        Service service = Service.create(new QName(STS, "PicketLinkSTS"));
        QName port = new QName(STS, "PicketLinkSTSPort");
        service.addPort(port, binding, url);
        dispatch = service.createDispatch(port, Source.class, Service.Mode.PAYLOAD);
        dispatch.getRequestContext().put(BindingProvider.USERNAME_PROPERTY, login);
        dispatch.getRequestContext().put(BindingProvider.PASSWORD_PROPERTY, password);
    }

    public static void main(String[] arguments) throws Exception {
        String url = arguments[0], login = arguments[1], audience = arguments[2];
        String password = new BufferedReader(new InputStreamReader(System.in, StandardCharsets.UTF_8)).readLine();
        PublicKey trusted = CertificateFactory.getInstance("X.509")
                .generateCertificate(new FileInputStream(arguments[3])).getPublicKey();
        for (String binding : new String[] {SOAPBinding.SOAP11HTTP_BINDING, SOAPBinding.SOAP12HTTP_BINDING}) {
            PicketLinkClient client = new PicketLinkClient(url, binding, login, password);
            for (String[] asked : new String[][] {
                {PROFILE + "#SAMLV2.0", null}, {null, audience}, {PROFILE + "#SAMLV1.1", audience}
            }) {
                Element token = client.issue(asked[0], asked[1]);
                System.out.println("issued " + token.getNamespaceURI() + " signed " + isSigned(token, trusted));
                System.out.println("valid " + client.validate(token));
                Element renewed = tokenIn(client.about("Renew", token));
                boolean signed = isSigned(renewed, trusted);
                System.out.println("renewed signed " + signed + " valid " + client.validate(renewed));
                System.out.println("cancelled " + client.cancel(renewed) + " valid " + client.validate(renewed));
            }
        }
        try {
            new PicketLinkClient(url, SOAPBinding.SOAP11HTTP_BINDING, login, "wrong").issue(null, audience);
        } catch (WebServiceException refusal) {
            System.out.println("refused 401 " + refusal.getMessage().contains("401"));
        }
    }

    Element issue(String tokenType, String audience) throws Exception {
        Element request = request("default-context", "Issue", tokenType);
        if (audience != null) {
            Element reference = add(add(request, POLICY, "wsp:AppliesTo"), ADDRESSING, "wsa:EndpointReference");
            add(reference, ADDRESSING, "wsa:Address").setTextContent(audience);
        }
        return tokenIn(send(request));
    }

    boolean validate(Element token) throws Exception {
        return find(firstResponse(about("Validate", token)), "Code").getTextContent().equals(TRUST + "/status/valid");
    }

    boolean cancel(Element token) throws Exception {
        return !find(firstResponse(about("Cancel", token)), "RequestedTokenCancelled").hasChildNodes();
    }

    /** Renew too names the status as its token type. */
    Element about(String verb, Element token) throws Exception {
        Element request = request("context", verb, verb.equals("Cancel") ? null : TRUST + "/RSTR/Status");
        add(request, TRUST, "wst:" + verb + "Target").appendChild(request.getOwnerDocument().importNode(token, true));
        return send(request);
    }

    Element send(Element request) throws Exception {
        DOMResult reply = new DOMResult();
        TransformerFactory.newInstance().newTransformer().transform(dispatch.invoke(new DOMSource(request)), reply);
        return ((Document) reply.getNode()).getDocumentElement();
    }

    static Element request(String context, String verb, String tokenType) throws Exception {
        Document document = DocumentBuilderFactory.newDefaultNSInstance().newDocumentBuilder().newDocument();
        Element request = document.createElementNS(TRUST, "wst:RequestSecurityToken");
        document.appendChild(request);
        request.setAttributeNS(null, "Context", context);
        add(request, TRUST, "wst:RequestType").setTextContent(TRUST + "/" + verb);
        if (tokenType != null) {
            add(request, TRUST, "wst:TokenType").setTextContent(tokenType);
        }
        return request;
    }

    static Element add(Element parent, String namespace, String name) {
        return (Element) parent.appendChild(parent.getOwnerDocument().createElementNS(namespace, name));
    }

    static Element find(Element parent, String name) {
        return (Element) parent.getElementsByTagNameNS(TRUST, name).item(0);
    }

    /** The first node, so white space before the token fails. */
    static Element tokenIn(Element reply) {
        return (Element) find(reply, "RequestedSecurityToken").getFirstChild();
    }

    static Element firstResponse(Element reply) {
        Element response = find(reply, "RequestSecurityTokenResponse");
        boolean isCollection = reply.getLocalName().equals("RequestSecurityTokenResponseCollection");
        if (!isCollection || !response.hasAttribute("Context")) {
            throw new IllegalStateException("the reply must be a collection whose response has a Context");
        }
        return response;
    }

    static boolean isSigned(Element token, PublicKey trusted) throws Exception {
        Node signature = token.getElementsByTagNameNS(XMLSignature.XMLNS, "Signature").item(0);
        DOMValidateContext context = new DOMValidateContext(trusted, signature);
        context.setIdAttributeNS(token, null, token.hasAttribute("ID") ? "ID" : "AssertionID");
        return XMLSignatureFactory.getInstance("DOM").unmarshalXMLSignature(context).validate(context);
    }
}
